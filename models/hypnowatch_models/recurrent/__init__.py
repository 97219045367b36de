"""The default stager: an MLP with a recurrent memory, on five band powers a lead."""
