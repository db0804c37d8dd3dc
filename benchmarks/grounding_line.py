"""Time and memory for 10 000 years of Stokes with a moving grounding line, at 2 km."""

from measure import measure, verdict

if __name__ == "__main__":
    measure("mismip", "time.duration=1yr")
    for way in ("advance", "retreat"):
        run = measure("mismip", f"experiment=3a-{way}")
        results = run.summary["results"]
        print(f"{way}: {run}; {results['steps']} steps, to {results['grounding_line_km']:.1f} km")
        print(f"  900 s: {verdict(run.cpu_seconds, 900)}; 1 GB: {verdict(run.megabytes, 1000)}")
