# Two agents trade a share and a bond, with a state for each holding.
model: two-assets-model.yaml   # the equations and parameters are in this file
