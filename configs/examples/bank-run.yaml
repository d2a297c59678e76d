# A bank whose leverage decides how likely a run is.
model: bank-run-model.yaml   # the equations and parameters are in this file
