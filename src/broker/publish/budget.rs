//! The budget for bytes in flight, which slows publishers down under overload.
//!
//! Whole documents and unfinished ones draw on separate halves. The first half always drains, so
//! clients that stall in the middle of large documents cannot hold up the others.

use std::sync::Arc;

use tokio::sync::{Mutex, OwnedMutexGuard, OwnedSemaphorePermit, Semaphore};

/// Permits count kibibytes, since a request for them has only 32 bits.
const UNIT: usize = 1024;
/// What any body may hold of an unfinished document without asking.
const FREE_BYTES: usize = 256 << 10;

/// Some bytes, handed out first come, first served.
#[derive(Clone)]
pub struct Budget {
    permits: Arc<Semaphore>,
    units: usize,
}

/// A part of a [`Budget`], until it is dropped.
pub type Share = OwnedSemaphorePermit;

impl Budget {
    pub fn new(bytes: usize) -> Self {
        let units = (bytes / UNIT).clamp(1, u32::MAX as usize >> 3);
        Self {
            permits: Arc::new(Semaphore::new(units)),
            units,
        }
    }

    pub fn used(&self) -> usize {
        (self.units - self.permits.available_permits()) * UNIT
    }

    /// Waits for that many bytes. What is larger than the whole budget gets it all.
    pub async fn take(&self, bytes: usize) -> Share {
        let permits = Arc::clone(&self.permits).acquire_many_owned(self.units_for(bytes) as u32);
        permits.await.expect("the semaphore is never closed")
    }

    /// Makes a share that large if that needs no waiting.
    pub fn try_resize(&self, share: &mut Share, bytes: usize) -> bool {
        let (held, wanted) = (share.num_permits(), self.units_for(bytes));
        if wanted <= held {
            drop(share.split(held - wanted));
            return true;
        }
        let more = Arc::clone(&self.permits).try_acquire_many_owned((wanted - held) as u32);
        more.map(|more| share.merge(more)).is_ok()
    }

    fn units_for(&self, bytes: usize) -> usize {
        bytes.div_ceil(UNIT).min(self.units)
    }
}

/// What one body holds for a document whose end has not arrived.
pub struct Unfinished {
    budget: Budget,
    /// Lets one body at a time do without the budget, or all could wait for each other for ever.
    overdraft: Arc<Mutex<()>>,
    share: Option<Share>,
    overdrawn: Option<OwnedMutexGuard<()>>,
}

impl Unfinished {
    pub fn new(budget: Budget, overdraft: Arc<Mutex<()>>) -> Self {
        Self {
            budget,
            overdraft,
            share: None,
            overdrawn: None,
        }
    }

    /// Waits until the body may hold that much and read on.
    pub async fn hold(&mut self, bytes: usize) {
        if bytes <= FREE_BYTES {
            (self.share, self.overdrawn) = (None, None);
            return;
        }
        // No single body gets enough of the budget to shut the others out.
        let modest = bytes / UNIT <= self.budget.units / 2;
        let held = self.share.as_ref().map_or(0, Share::num_permits) * UNIT;
        if bytes <= held {
            return;
        }
        let overdraft = Arc::clone(&self.overdraft);
        let turn = async {
            match self.overdrawn.take() {
                Some(turn) => turn,
                None => overdraft.lock_owned().await,
            }
        };
        let share = tokio::select! {
            biased;
            more = self.budget.take(bytes - held), if modest => Ok(more),
            turn = turn => Err(turn),
        };
        match (share, &mut self.share) {
            (Ok(more), Some(share)) => share.merge(more),
            (Ok(more), None) => (self.share, self.overdrawn) = (Some(more), None),
            (Err(turn), _) => (self.share, self.overdrawn) = (None, Some(turn)),
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn one_body_overdraws_and_only_large_ones_wait_for_it() {
        let (budget, overdraft) = (Budget::new(4 << 20), Arc::default());
        let [mut first, mut second, mut modest] =
            [(); 3].map(|()| Unfinished::new(budget.clone(), Arc::clone(&overdraft)));
        first.hold(2 << 20).await;
        second.hold(2 << 20).await;
        first.hold(50 << 20).await;
        assert!(second.hold(3 << 20).now_or_never().is_none());
        assert!(modest.hold(1 << 20).now_or_never().is_some());
        first.hold(0).await;
        assert!(second.hold(3 << 20).now_or_never().is_some());
        assert_eq!(budget.used(), 1 << 20);
    }
}
