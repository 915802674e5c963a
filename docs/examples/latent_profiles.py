"""A latent profile analysis, from a CSV file with missing values to the tables of a paper."""

import numpy as np
import pandas as pd

from skppmem import ParsimoniousGaussianMixture, likelihood_ratio_test

# Simulate a questionnaire: three profiles on four scales, with one answer in twenty left blank.
rng = np.random.default_rng(0)
profiles = np.array([[60, 58, 40, 42], [50, 40, 52, 58], [38, 55, 62, 45]])
scores = rng.normal(profiles[rng.choice(3, 300, p=[0.5, 0.3, 0.2])], 5)
scores[rng.random(scores.shape) < 0.05] = np.nan
scales = ["interest", "effort", "anxiety", "boredom"]
pd.DataFrame(scores, columns=scales).to_csv("survey.csv", index=False, float_format="%.1f")

# The analysis. EEI has equal variances and no covariances, the usual first model.
survey = pd.read_csv("survey.csv")
model = ParsimoniousGaussianMixture(range(1, 5), covariance_type="EEI", exhaustive=True).fit(survey)
tests = likelihood_ratio_test(  # for a paper, keep the default of 999 resamples
    survey, covariance_type="EEI", max_components=4, n_resamples=39, random_state=0
)

fits = pd.DataFrame(model.selection_results_).set_index("n_components").rename_axis("profiles")
fits["BLRT p"] = pd.Series(tests["p_value"], index=tests["n_components"] + 1)
columns = ["n_parameters", "log_likelihood", "aic", "bic", "sabic", "entropy", "BLRT p"]
print(fits[columns].round(3).to_string(na_rep=""), end="\n\n")

means = pd.DataFrame(model.means_, columns=survey.columns).rename_axis("profile")
means.insert(0, "share", model.weights_)
means["mean probability"] = (
    pd.Series(model.predict_proba(survey).max(axis=1)).groupby(model.labels_).mean()
)
print(f"BIC chooses {model.n_components_} profiles:", means.round(2).to_string(), sep="\n")
