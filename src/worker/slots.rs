//! A semaphore that serves threads and async tasks in one queue, in the order that they came.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};

use crate::os::thread::lock;

#[derive(Clone)]
pub struct Slots(Arc<Mutex<State>>);

struct State {
    free: usize,
    /// By ticket.
    waiting: BTreeMap<u64, Waker>,
    next_ticket: u64,
}

impl Slots {
    pub fn new(count: usize) -> Self {
        Self(Arc::new(Mutex::new(State { free: count, waiting: BTreeMap::new(), next_ticket: 0 })))
    }

    pub fn waiting(&self) -> usize {
        lock(&self.0).waiting.len()
    }

    /// A slot, if one is free and nobody is waiting for it.
    pub fn try_take(&self) -> Option<Slot> {
        let mut state = lock(&self.0);
        if state.free == 0 || !state.waiting.is_empty() {
            return None;
        }
        state.free -= 1;
        Some(Slot(self.clone()))
    }

    /// Joins the queue. Dropping the future leaves it.
    pub fn take(&self) -> Waiter<'_> {
        let mut state = lock(&self.0);
        state.next_ticket += 1;
        let ticket = state.next_ticket;
        state.waiting.insert(ticket, Waker::noop().clone());
        Waiter { slots: self, ticket }
    }

    /// Makes a change, and wakes the first in the queue if a slot is then free.
    fn change(&self, change: impl FnOnce(&mut State)) {
        let mut state = lock(&self.0);
        change(&mut state);
        let first = state.waiting.values().next().filter(|_| state.free > 0).cloned();
        drop(state);
        if let Some(waker) = first {
            waker.wake();
        }
    }
}

pub struct Slot(Slots);

impl Drop for Slot {
    fn drop(&mut self) {
        self.0.change(|state| state.free += 1);
    }
}

pub struct Waiter<'a> {
    slots: &'a Slots,
    ticket: u64,
}

impl Future for Waiter<'_> {
    type Output = Slot;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Slot> {
        let mut state = lock(&self.slots.0);
        if state.free > 0 && state.waiting.keys().next() == Some(&self.ticket) {
            state.free -= 1;
            return Poll::Ready(Slot(self.slots.clone()));
        }
        state.waiting.insert(self.ticket, context.waker().clone());
        Poll::Pending
    }
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        self.slots.change(|state| drop(state.waiting.remove(&self.ticket)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn poll(waiter: &mut Waiter<'_>) -> Poll<Slot> {
        Pin::new(waiter).poll(&mut Context::from_waker(Waker::noop()))
    }

    #[test]
    fn nobody_passes_the_queue_and_whoever_leaves_it_holds_up_no_other() {
        let slots = Slots::new(1);
        let held = slots.try_take().unwrap();
        let (mut first, mut second) = (slots.take(), slots.take());
        assert!(poll(&mut first).is_pending());
        drop(held);
        assert!(slots.try_take().is_none() && poll(&mut second).is_pending());
        drop(first);
        assert!(poll(&mut second).is_ready());
        drop(second);
        assert!(slots.waiting() == 0 && slots.try_take().is_some());
    }
}
