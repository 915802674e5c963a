"""Progress, threads, joblib, text tables, checks of settings, and type aliases."""
