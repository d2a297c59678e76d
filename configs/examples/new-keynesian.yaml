# A New Keynesian model with eight states and a zero lower bound.
model: new-keynesian-model.yaml   # the equations and parameters are in this file
degree: 3
