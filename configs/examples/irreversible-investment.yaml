# Growth with a floor on investment. At such a kink, higher degrees gain little.
model: irreversible-investment-model.yaml   # the equations and parameters are in this file
degree: 6
