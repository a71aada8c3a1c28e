"""The classifier two-sample test of Lueckmann et al. 2021. Needs scikit-learn."""

import numpy as np
from sklearn.model_selection import KFold, cross_val_score
from sklearn.neural_network import MLPClassifier

DRAWS = 10_000


def c2st(reference, draws, quick=False):
    """The 5-fold accuracy of a classifier at telling the two samples apart; 0.5 is perfect.

    `quick` scores one fold. With ten parameters, where the classifier would go on for hundreds of
    epochs to memorise its sample, it also stops once that gains nothing on held-out draws.
    """
    points = (np.vstack([reference, draws]) - reference.mean(axis=0)) / reference.std(axis=0)
    labels = np.repeat([0, 1], [len(reference), len(draws)])
    size = points.shape[1]
    classifier = MLPClassifier(
        (10 * size,) * 2, max_iter=10_000, random_state=1, early_stopping=quick and size >= 10
    )
    folds = list(KFold(5, shuffle=True, random_state=1).split(points))[: 1 if quick else 5]
    return cross_val_score(classifier, points.astype(np.float32), labels, cv=folds).mean()
