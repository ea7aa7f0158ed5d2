//! tmp
use natcalc::network::chaos::Chaos;
#[test]
fn probe() {
    let var = |n: &str, d: u64| std::env::var(n).ok().and_then(|v| v.parse().ok()).unwrap_or(d);
    let which = std::env::var("BUG").unwrap_or_default();
    for (i, bug) in natcalc_planted::bugs().iter().enumerate() {
        if !which.contains(&i.to_string()) {
            continue;
        }
        let (p, s) = if var("SOUND", 0) == 1 { &bug.sound } else { &bug.broken };
        let mut s = s.clone();
        if let Ok(set) = std::env::var("SET") {
            s.set(&set).unwrap();
        }
        for seed in var("FROM", 0)..var("SEEDS", 3) {
            let t = std::time::Instant::now();
            let f = std::sync::Arc::new(std::sync::OnceLock::new());
            let g = f.clone();
            let c = natcalc::Control::new();
            let (c2, stop) = (c.clone(), var("STOP", 0) == 1);
            let r = p.search(
                &Chaos::new()
                    .seed(seed)
                    .control(&c)
                    .budget(std::time::Duration::from_secs(var("T", 10)))
                    .progress(move |p| {
                        if p.found.is_some() {
                            _ = g.set(t.elapsed());
                            if stop {
                                c2.stop()
                            }
                        }
                    }),
                &s,
            );
            println!(
                "{} seed {seed}: runs {} found {:.2?} total {:.2?} faults {:?} {:?}",
                bug.name,
                r.runs,
                f.get(),
                t.elapsed(),
                r.finding.as_ref().map(|f| (f.first_faults, f.faults.len())),
                r.warnings
            );
            if var("V", 0) == 1 {
                print!("{r}");
            }
        }
    }
}
