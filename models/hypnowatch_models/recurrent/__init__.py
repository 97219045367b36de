"""The default stager: small recurrent networks that read each lead against its own baseline.

An epoch goes through ``measuring``, ``features`` and ``network``; ``stager`` runs them, live or with hindsight.
``sequences`` and ``training`` fit the weights.
"""
