//! Hosts on a network that delays, reorders, repeats and loses frames. A seed decides everything.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use causeway_trcb::{Config, Input, LinkId, OriginId, Status, View};

use crate::host::Host;
use crate::process::Process;

const STEP_MS: u64 = 10;

/// One end of a link: a host, the run of its process, and its name for the link.
type End = (usize, u64, LinkId);

pub struct World {
    pub seed: u64,
    pub random: fastrand::Rng,
    pub now_ms: u64,
    pub hosts: Vec<Host>,
    /// Directions in which nothing gets through.
    pub cuts: BTreeSet<(usize, usize)>,
    /// Of 1000 frames, how many are lost, how many repeated, and how many overtaken.
    pub noise: u32,
    pub max_delay_ms: u64,
    /// Every frame sent, while this is `Some`.
    pub tapped: Option<Vec<Bytes>>,
    runs: Vec<u64>,
    /// Each end's other end, and when the last frame for it arrives.
    ends: BTreeMap<End, (End, u64)>,
    /// By arrival. `None` closes the link.
    in_flight: BTreeMap<(u64, u64), (End, Option<Bytes>)>,
    frames: u64,
    writes: u64,
}

pub fn name(host: usize) -> String {
    char::from(b'a' + host as u8).to_string()
}

impl World {
    pub fn empty(seed: u64) -> Self {
        let (hosts, cuts, tapped, runs, ends, in_flight) = Default::default();
        let (random, now_ms) = (fastrand::Rng::with_seed(seed), 1_700_000_000_000);
        let (noise, max_delay_ms, frames, writes) = (0, 0, 0, 0);
        Self {
            seed,
            random,
            now_ms,
            hosts,
            cuts,
            noise,
            max_delay_ms,
            tapped,
            runs,
            ends,
            in_flight,
            frames,
            writes,
        }
    }

    /// A settled group that was founded from one peer list.
    pub fn group(seed: u64, size: usize, is_logged: bool) -> Self {
        let mut world = Self::empty(seed);
        let peers: Vec<usize> = (0..size).collect();
        for _ in 0..size {
            let host = world.add(&peers, is_logged);
            world.start(host);
        }
        world.converge(&peers);
        world
    }

    /// A host whose address is its name.
    pub fn add(&mut self, peers: &[usize], logged: bool) -> usize {
        let (name, has_peers) = (name(self.hosts.len()), !peers.is_empty());
        let address = name.clone();
        let config =
            Config { name, address, has_peers, logged, memory_window: 2000, ..Config::default() };
        self.hosts.push(Host::new(config, peers.iter().map(|&peer| self::name(peer)).collect()));
        self.runs.push(0);
        self.hosts.len() - 1
    }

    pub fn start(&mut self, host: usize) {
        if self.hosts[host].node.is_none() {
            self.hosts[host].start(OriginId(self.random.u64(..)), self.now_ms);
        }
    }

    /// Ends the process. Its peers see the links close.
    pub fn kill(&mut self, host: usize) {
        let ends: Vec<End> = self.ends.keys().copied().filter(|end| end.0 == host).collect();
        ends.into_iter().for_each(|end| self.hang_up(end));
        self.freeze(host);
    }

    /// Ends the process and leaves its links to time out.
    pub fn freeze(&mut self, host: usize) {
        self.ends.retain(|end, _| end.0 != host);
        self.runs[host] += 1;
        self.hosts[host].node = None;
        if !self.hosts[host].config.logged {
            self.excuse(host);
        }
    }

    /// Allows for the loss of the writes that only this host has.
    pub fn excuse(&mut self, host: usize) {
        self.hosts[host].owed.clear();
    }

    pub fn node(&mut self, host: usize) -> &mut Process {
        self.hosts[host].node.as_mut().expect("the host is down")
    }

    pub fn view(&self, host: usize) -> View<'_> {
        self.hosts[host].node.as_ref().expect("the host is down").view()
    }

    pub fn status(&self, host: usize) -> Status {
        self.view(host).status()
    }

    pub fn cut(&mut self, one: usize, other: usize) {
        self.cuts.extend([(one, other), (other, one)]);
    }

    pub fn isolate(&mut self, host: usize) {
        (0..self.hosts.len())
            .filter(|&other| other != host)
            .for_each(|other| self.cut(host, other));
    }

    pub fn write(&mut self, host: usize) -> bool {
        self.writes += 1;
        self.hosts[host].write(self.writes, self.now_ms)
    }

    pub fn write_many(&mut self, host: usize, count: usize) {
        (0..count).for_each(|_| assert!(self.write(host), "a write was refused"));
    }

    pub fn run(&mut self, duration_ms: u64) {
        (0..duration_ms / STEP_MS).for_each(|_| self.step());
    }

    pub fn until(&mut self, what: &str, mut is_done: impl FnMut(&mut Self) -> bool) {
        for _ in 0..90_000 / STEP_MS {
            if is_done(self) {
                return;
            }
            self.step();
        }
        panic!("never: {what}");
    }

    /// Waits until exactly these hosts are the group, with equal data and nothing unstable.
    pub fn converge(&mut self, members: &[usize]) {
        self.until("convergence", |world| {
            let first = world.hosts[members[0]]
                .member()
                .map(|node| (node.view().group(), node.view().delivered()));
            members.iter().all(|&host| {
                world.hosts[host].member().is_some_and(|node| {
                    Some((node.view().group(), node.view().delivered())) == first
                        && is_at_rest(node, members.len())
                })
            })
        });
        let numbers = |host: usize| &self.hosts[host].member().unwrap().ledger.entries.numbers;
        for &host in members {
            assert_eq!(numbers(host), numbers(members[0]));
        }
        for host in &self.hosts {
            let lost: Vec<_> = host.owed.difference(numbers(members[0])).collect();
            assert!(lost.is_empty(), "writes of {} are lost: {lost:?}", host.config.name);
        }
    }

    pub fn step(&mut self) {
        self.now_ms += STEP_MS;
        while let Some(due) =
            self.in_flight.first_entry().filter(|next| next.key().0 <= self.now_ms)
        {
            let (end @ (host, _, link), frame) = due.remove();
            match frame {
                _ if !self.ends.contains_key(&end) => {}
                Some(frame) => self.node(host).handle(Input::Frame(link, frame)),
                None => self.hang_up(end),
            }
        }
        for host in 0..self.hosts.len() {
            self.hosts[host].advance(self.now_ms);
            if self.hosts[host].fatal.is_some() && self.hosts[host].node.is_some() {
                self.kill(host);
            }
            if self.hosts[host].node.is_some() {
                self.dial(host);
                self.transmit(host);
                self.hosts[host].write_log();
                let odds = if self.view(host).wants_sync() { 2 } else { 30 };
                if self.random.u8(..odds) == 0 {
                    self.hosts[host].sync();
                }
            }
        }
    }

    fn dial(&mut self, from: usize) {
        while let Some((link, address)) = self.node(from).node.poll_dial() {
            let is_there = |host: &Host| host.config.address == address && host.node.is_some();
            match self
                .hosts
                .iter()
                .position(is_there)
                .filter(|&to| !self.cuts.contains(&(from, to)))
            {
                Some(to) => {
                    let far = (to, self.runs[to], self.node(to).node.accept_link());
                    let near = (from, self.runs[from], link);
                    self.ends.extend([(near, (far, 0)), (far, (near, 0))]);
                }
                None => self.node(from).handle(Input::LinkDown(link)),
            }
        }
    }

    fn transmit(&mut self, host: usize) {
        let range = (host, 0, LinkId(0))..(host + 1, 0, LinkId(0));
        for end in self.ends.range(range).map(|(&end, _)| end).collect::<Vec<_>>() {
            if !self.view(host).wants_transmit(end.2) {
                continue;
            }
            let mut frames = Vec::new();
            let is_open = self.node(host).transmit(end.2, 4000, &mut frames);
            for frame in frames {
                self.tapped.iter_mut().for_each(|tapped| tapped.push(frame.clone()));
                let copies = 1 + u32::from(self.is_noisy()) - u32::from(self.is_noisy());
                (0..copies).for_each(|_| self.post(end, Some(frame.clone())));
            }
            if !is_open {
                self.hang_up(end);
            }
        }
    }

    fn hang_up(&mut self, end: End) {
        self.post(end, None);
        self.ends.remove(&end);
        self.node(end.0).handle(Input::LinkDown(end.2));
    }

    fn post(&mut self, from: End, frame: Option<Bytes>) {
        let late_ms = if self.is_noisy() { 100 } else { 0 };
        let Some((to, last_ms)) = self.ends.get_mut(&from) else { return };
        if !self.cuts.contains(&(from.0, to.0)) {
            *last_ms = (self.now_ms + self.random.u64(..=self.max_delay_ms)).max(*last_ms);
            self.frames += 1;
            self.in_flight.insert((*last_ms + late_ms, self.frames), (*to, frame));
        }
    }

    fn is_noisy(&mut self) -> bool {
        self.random.u32(..1000) < self.noise
    }
}

fn is_at_rest(node: &Process, members: usize) -> bool {
    node.view().stable() == node.view().delivered()
        && node.view().stranded_count() == 0
        && node.ledger.entries.unstable.is_empty()
        && {
            let status = node.view().status();
            let voters = status.members.iter().filter(|member| member.is_voter && member.reachable);
            (status.origins, voters.count(), status.backlog_bytes) == (members, members, 0)
        }
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("seed {}, at {}", self.seed, self.now_ms % 1_000_000);
            for host in &self.hosts {
                let last = &host.notices[host.notices.len().saturating_sub(6)..];
                eprintln!("{}: {last:?}", host.config.name);
                let Some(node) = &host.node else { continue };
                let Status { phase, epoch, origins, unstable_messages, members, .. } =
                    node.view().status();
                let links: Vec<_> = members
                    .iter()
                    .map(|its| (&its.name, its.link, its.lag, its.is_voter))
                    .collect();
                eprintln!(
                    "  {phase:?}, epoch {epoch}, {origins} origins, {unstable_messages} unstable, {links:?}"
                );
            }
        }
    }
}
