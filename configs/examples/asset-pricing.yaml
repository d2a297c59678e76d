# The price of a Lucas tree, the safe return and the equity premium.
model: asset-pricing-model.yaml   # the equations and parameters are in this file
degree: 6
