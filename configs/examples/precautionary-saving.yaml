# Saving against income risk, with a Markov chain and a limit on debt.
model: precautionary-saving-model.yaml   # the equations and parameters are in this file
