# Three pools and a relay, in the Leios topology format.
nodes:
  amsterdam:
    stake: 5000000000
    cpu-core-count: 4
    location: [4.9, 52.4]
    producers:
      relay: { latency-ms: 4.5, bandwidth-bytes-per-second: 125000000 }
  boston:
    stake: 3000000000
    location: [-71.1, 42.4]
    producers:
      relay: { latency-ms: 41, bandwidth-bytes-per-second: 12500000 }
      sydney: { latency-ms: 105 }
  sydney:
    stake: 2000000000
    location: [151.2, -33.9]
    producers:
      boston: { latency-ms: 105 }
  relay:
    location: [-0.1, 51.5]
    producers:
      amsterdam: { latency-ms: 4.5, bandwidth-bytes-per-second: 125000000 }
      boston: { latency-ms: 41, bandwidth-bytes-per-second: 12500000 }
