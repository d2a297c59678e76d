# Sovereign default: a discrete choice, and a price that depends on it.
model: default-model.yaml   # the equations and parameters are in this file
