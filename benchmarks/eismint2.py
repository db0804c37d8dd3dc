"""Time and memory for EISMINT2 A: 25 km, 200 kyr."""

from measure import measure, verdict

if __name__ == "__main__":
    measure("eismint2", "time.duration=10yr")
    run = measure("eismint2")
    print(f"{run}; 260 s: {verdict(run.cpu_seconds, 260)}; 600 MB: {verdict(run.megabytes, 600)}")
    print(f"  {run.summary['results']['steps']} steps")
    for check in run.summary["checks"]:
        print(f"  {check['name']} = {check['value']:.6g}: {check['verdict']}")
