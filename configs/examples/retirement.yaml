# Saving, with a choice of when to retire.
model: retirement-model.yaml   # the equations and parameters are in this file
accuracy: 1e-8   # consumption jumps at many levels of wealth, and a fine grid places each jump
