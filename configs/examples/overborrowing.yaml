# Sudden stops in an endowment economy, with a Markov chain and a limit that depends on a price.
model: overborrowing-model.yaml   # the equations and parameters are in this file
