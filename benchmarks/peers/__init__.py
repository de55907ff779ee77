"""The same jobs done with other tools, each as its own users would write it."""
