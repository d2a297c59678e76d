# Households whose risk of unemployment rises in bad times.
model: krusell-smith-model.yaml   # the equations and parameters are in this file
