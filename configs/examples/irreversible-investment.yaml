# Growth with a floor on investment, written as a `max` in a definition.
model: irreversible-investment-model.yaml   # the equations and parameters are in this file
degree: 6
