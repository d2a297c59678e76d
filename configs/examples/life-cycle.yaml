# Saving over a life of 60 years.
model: life-cycle-model.yaml   # the equations and parameters are in this file
