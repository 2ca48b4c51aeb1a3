"""`make bench-paper`: prints the tables of docs/paper.md, and draws its plots."""

from benchmarks.paper import offline, online

if __name__ == "__main__":
    online.run()
    offline.run()
