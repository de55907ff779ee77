"""Speed and accuracy, measured beside other tools. See docs/performance.md."""
