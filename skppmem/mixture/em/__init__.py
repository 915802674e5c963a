"""One run of EM: the models, the E-step, the M-steps and the guard."""
