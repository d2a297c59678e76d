# Households who hold the public debt, with sticky prices and a floor under the rate.
model: hank-model.yaml   # the equations and parameters are in this file
