# Growth with recursive preferences.
model: epstein-zin-model.yaml   # the equations and parameters are in this file
degree: 5
