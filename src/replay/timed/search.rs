//! Finds the largest multiplier that a server carries.

/// The search ends once it has the answer to within this part of it. Runs vary by about as much.
const PRECISION: u32 = 10;

/// Doubles the multiplier until `carries` says no or it reaches `most`, and then bisects.
pub fn search(most: u32, mut carries: impl FnMut(u32) -> anyhow::Result<bool>) -> anyhow::Result<()> {
    let mut carried = 0u32;
    let mut failed: Option<u32> = None;
    loop {
        let next = match failed {
            None if carried >= most => return Ok(()),
            None => carried.saturating_mul(2).clamp(1, most),
            Some(failed) if failed - carried <= (carried / PRECISION).max(1) => return Ok(()),
            Some(failed) => carried.midpoint(failed),
        };
        if carries(next)? {
            carried = next;
        } else {
            failed = Some(next);
        }
    }
}

#[cfg(test)]
mod tests {
    fn tried(most: u32, capacity: u32) -> Vec<u32> {
        let mut tried = Vec::new();
        let carries = |multiplier| {
            tried.push(multiplier);
            Ok(multiplier <= capacity)
        };
        super::search(most, carries).unwrap();
        tried
    }

    #[test]
    fn it_doubles_and_then_bisects() {
        assert_eq!(tried(100, 5), [1, 2, 4, 8, 6, 5]);
        assert_eq!(tried(1000, 90), [1, 2, 4, 8, 16, 32, 64, 128, 96, 80, 88]);
    }

    #[test]
    fn it_stops_at_either_end() {
        assert_eq!(tried(100, 0), [1]);
        assert_eq!(tried(6, 100), [1, 2, 4, 6]);
    }
}
