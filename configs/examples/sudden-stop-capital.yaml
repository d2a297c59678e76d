# Sudden stops with capital as collateral: two endogenous states and three Markov chains.
model: sudden-stop-capital-model.yaml   # the equations and parameters are in this file
