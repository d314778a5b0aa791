//! Carries pushes and late replies from whoever holds the lock to a connection's task.

use std::mem;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Poll, Waker};

use causeway_settings::OutputLimit;
use parking_lot::{Mutex, MutexGuard};

#[derive(Default)]
pub(crate) struct Mailbox {
    /// This spares each command the mutex. It changes only while the mutex is held.
    has_mail: AtomicBool,
    mail: Mutex<Mail>,
}

#[derive(Default)]
struct Mail {
    /// This is the reply that the client waits for.
    answer: Option<Vec<u8>>,
    pushes: Vec<u8>,
    /// This many bytes of the pushes go out ahead of the answer. Until that is here, the rest wait.
    answer_at: Option<usize>,
    /// The connection has taken this much output and could not yet send it.
    unsent_bytes: usize,
    over_soft_limit_since_ms: Option<u64>,
    is_closed: bool,
    has_overflowed: bool,
    waker: Option<Waker>,
}

pub struct Collected {
    pub is_answered: bool,
    pub is_closed: bool,
}

impl Mailbox {
    /// Adds a push, or closes the mailbox if that passes the hard limit.
    pub fn post(&self, parts: &[&[u8]], limit: &OutputLimit) {
        let mut mail = self.mail.lock();
        if mail.is_closed {
            return;
        }
        parts.iter().for_each(|part| mail.pushes.extend_from_slice(part));
        if limit.hard_bytes > 0 && mail.backlog_bytes() > limit.hard_bytes {
            mail.overflow();
        }
        self.announce(mail);
    }

    /// Keeps the answer's place, so that what a waiting command causes when it runs follows its
    /// reply. [`answer`](Self::answer) or [`release_place`](Self::release_place) must come next.
    pub fn reserve_place(&self) {
        self.mail.lock().place_answer();
    }

    pub fn release_place(&self) {
        let mut mail = self.mail.lock();
        mail.answer_at = None;
        if !mail.pushes.is_empty() {
            self.announce(mail);
        }
    }

    /// Ends the client's wait. The reply follows the pushes so far, unless a place is reserved.
    pub fn answer(&self, reply: &[u8]) {
        let mut mail = self.mail.lock();
        mail.place_answer();
        mail.answer = Some(reply.to_vec());
        self.announce(mail);
    }

    pub fn close(&self) {
        let mut mail = self.mail.lock();
        mail.is_closed = true;
        self.announce(mail);
    }

    /// Closes the mailbox if its backlog is over the hard limit, or has stayed over the soft one.
    pub fn enforce(&self, limit: &OutputLimit, now_ms: u64) {
        let mut mail = self.mail.lock();
        let backlog = mail.backlog_bytes();
        let is_over = |bytes| bytes > 0 && backlog > bytes;
        let since_ms =
            is_over(limit.soft_bytes).then(|| mail.over_soft_limit_since_ms.unwrap_or(now_ms));
        mail.over_soft_limit_since_ms = since_ms;
        let is_late = |since_ms| now_ms.saturating_sub(since_ms) / 1000 >= limit.soft_seconds;
        if is_over(limit.hard_bytes) || since_ms.is_some_and(is_late) {
            mail.overflow();
            self.announce(mail);
        }
    }

    fn announce(&self, mut mail: MutexGuard<Mail>) {
        self.has_mail.store(true, Ordering::Relaxed);
        let waker = mail.waker.take();
        drop(mail);
        waker.into_iter().for_each(Waker::wake);
    }

    pub fn is_closed(&self) -> bool {
        self.has_mail() && self.mail.lock().is_closed
    }

    pub fn has_overflowed(&self) -> bool {
        self.mail.lock().has_overflowed
    }

    pub fn backlog_bytes(&self) -> usize {
        self.mail.lock().backlog_bytes()
    }

    pub fn set_unsent(&self, bytes: usize) {
        self.mail.lock().unsent_bytes = bytes;
    }

    pub fn has_mail(&self) -> bool {
        self.has_mail.load(Ordering::Relaxed)
    }

    pub fn poll_mail(&self, waker: &Waker) -> Poll<()> {
        self.poll(waker, |_| self.has_mail())
    }

    pub fn poll_closed(&self, waker: &Waker) -> Poll<()> {
        self.poll(waker, |mail| mail.is_closed)
    }

    fn poll(&self, waker: &Waker, is_ready: impl FnOnce(&Mail) -> bool) -> Poll<()> {
        let mut mail = self.mail.lock();
        if is_ready(&mail) {
            return Poll::Ready(());
        }
        if !mail.waker.as_ref().is_some_and(|known| known.will_wake(waker)) {
            mail.waker = Some(waker.clone());
        }
        Poll::Pending
    }

    /// Moves the mail to `output`.
    pub fn collect(&self, output: &mut Vec<u8>, drops_answer: bool) -> Collected {
        let mut mail = self.mail.lock();
        self.has_mail.store(mail.is_closed, Ordering::Relaxed);
        let (answer, mut earlier) = (mail.answer.take(), mem::take(&mut mail.pushes));
        let answer_at = mail.answer_at.take();
        let mut later = earlier.split_off(answer_at.unwrap_or(usize::MAX).min(earlier.len()));
        if answer.is_none() && answer_at.is_some() {
            (mail.answer_at, mail.pushes) = (Some(0), mem::take(&mut later));
        }
        let collected = Collected { is_answered: answer.is_some(), is_closed: mail.is_closed };
        drop(mail);
        output.extend(earlier);
        output.extend(answer.filter(|_| !drops_answer).unwrap_or_default());
        output.extend(later);
        collected
    }
}

impl Mail {
    fn place_answer(&mut self) {
        self.answer_at.get_or_insert(self.pushes.len());
    }

    fn backlog_bytes(&self) -> usize {
        self.pushes.len() + self.unsent_bytes
    }

    fn overflow(&mut self) {
        (self.is_closed, self.has_overflowed, self.pushes) = (true, true, Vec::new());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_follows_a_reserved_place_is_not_collected_ahead_of_the_answer() {
        let (mailbox, limit) = (Mailbox::default(), OutputLimit::default());
        let mut output = Vec::new();
        mailbox.post(&[b"before "], &limit);
        mailbox.reserve_place();
        mailbox.post(&[b"after "], &limit);
        assert!(!mailbox.collect(&mut output, false).is_answered);
        mailbox.answer(b"answer ");
        assert!(mailbox.collect(&mut output, false).is_answered);

        mailbox.reserve_place();
        mailbox.post(&[b"released"], &limit);
        mailbox.collect(&mut output, false);
        mailbox.release_place();
        assert!(mailbox.has_mail());
        mailbox.collect(&mut output, false);
        assert_eq!(output, b"before answer after released");
    }
}
