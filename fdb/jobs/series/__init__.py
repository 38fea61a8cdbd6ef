"""Series: curves, and forecasts of whole days and of their rest."""
