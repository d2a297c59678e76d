# Sudden stops in an endowment economy, with a Markov chain and a limit that depends on a price.
model: overborrowing-model.yaml   # the equations and parameters are in this file

# No one counts that their own debt deepens everyone's next crisis. `gssa optimize` finds the tax that mends this best.
welfare:
  utility: (omega*c^(-eta) + 1 - omega)^((sigma - 1)/eta)/(1 - sigma)
  discount: beta
  consumption: c
optimize:
  parameters: {tax: [0, 0.05]}
  maximize: welfare
