"""All that exists only to open the files, manifests and pickles of earlier releases.

Each module turns an old form into today's, which is the only one that other packages know.
"""
