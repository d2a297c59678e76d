# Saving with a borrowing limit. The solver adds terms for the kink that the limit makes.
model: borrowing-limit-model.yaml   # the equations and parameters are in this file
degree: 7
