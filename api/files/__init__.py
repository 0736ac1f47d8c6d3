"""Reading logs, forecasts, matrices and models. Nothing here is public but what `impatient` exports."""
