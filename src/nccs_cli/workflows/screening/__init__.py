"""The steps of `select`: two passes over the candidates, with one global decision between."""
