# Households who save against income risk, with shocks to productivity.
model: aiyagari-model.yaml   # the equations and parameters are in this file
