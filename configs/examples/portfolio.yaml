# The share of stocks over the life cycle.
model: portfolio-model.yaml   # the equations and parameters are in this file
