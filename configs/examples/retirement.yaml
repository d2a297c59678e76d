# Saving, with a choice of when to retire.
model: retirement-model.yaml   # the equations and parameters are in this file
