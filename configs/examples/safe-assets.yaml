# Two agents of different risk aversion share the risk of disasters.
model: safe-assets-model.yaml   # the equations and parameters are in this file
