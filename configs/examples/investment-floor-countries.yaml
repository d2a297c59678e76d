# Four countries whose investment cannot be negative: a vector of constraints.
model: investment-floor-countries-model.yaml   # the equations and parameters are in this file
