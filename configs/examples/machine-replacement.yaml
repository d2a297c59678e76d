# When to replace a machine.
model: machine-replacement-model.yaml   # the equations and parameters are in this file
