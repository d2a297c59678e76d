# Growth with a floor under investment, written with its multiplier.
model: investment-floor-model.yaml   # the equations and parameters are in this file
degree: 6
