"""The prior that a site's past users teach: where they stood for each AP, and how the APs' views go together."""
