"""Average marginal effects and their covariance, for fits and studies alike.

A margin is formed in four steps, each of which has one home.

1. A `Move` says how the model's columns change (moves.py, variable_moves.py).
2. An `IndexModel` turns that into a change in each row's indices (index_model.py), and a `Response`
   into the row's effect and its derivatives (row_effects.py, random_effects.py).
3. `AverageEffect` averages the rows by their weights, and has the gradient (average_effect.py).
4. variance.py gives the joint covariance of several averages.

The models are in estimated_effects.py and multi_index_effects.py for estimators with unit effects,
and in common_model.py for the others. An estimator chooses among them, and adds any correction of
its own, by declaring one of the rules in estimators/margin_rules.py or
estimators/fixed/effect_rules.py.
"""
