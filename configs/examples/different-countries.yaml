# Four countries that differ, with costs of adjusting capital.
model: different-countries-model.yaml   # the equations and parameters are in this file
degree: 3
