# A real business cycle model with a choice of hours.
model: elastic-labour-model.yaml   # the equations and parameters are in this file
degree: 5
