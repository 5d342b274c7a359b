"""The types that models are made of: points, terms, parameters, charts, regions and breaks."""
