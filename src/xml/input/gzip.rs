//! Inflates gzip members one after another, a block at a time, so a bomb costs only what is read.

use flate2::{Decompress, FlushDecompress, Status};

pub(super) const MAGIC: [u8; 2] = [0x1F, 0x8B];
const BLOCK: usize = 64 << 10;

#[derive(Debug)]
pub(super) struct Inflater {
    compressed: Vec<u8>,
    used: usize,
    /// None between members.
    member: Option<Decompress>,
    /// Reported once all that came before it has been read.
    damage: Option<String>,
}

impl Inflater {
    pub fn new(compressed: Vec<u8>) -> Self {
        Self {
            compressed,
            used: 0,
            member: None,
            damage: None,
        }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        if self.used >= self.compressed.len() / 2 {
            self.compressed.drain(..std::mem::take(&mut self.used));
        }
        self.compressed.extend_from_slice(bytes);
    }

    pub fn buffered(&self) -> usize {
        self.compressed.len() - self.used
    }

    /// Whether every member pushed so far has been inflated to its end.
    pub fn is_drained(&self) -> bool {
        self.member.is_none() && self.used == self.compressed.len()
    }

    /// Appends up to a block to `out`. False means that more must be pushed first.
    pub fn inflate(&mut self, out: &mut Vec<u8>, finished: bool) -> Result<bool, String> {
        let before = out.len();
        while out.len() == before && self.damage.is_none() && self.step(out) {}
        match &self.damage {
            _ if out.len() > before => Ok(true),
            Some(damage) => Err(damage.clone()),
            None if finished && !self.is_drained() => Err("the gzip data is cut short".into()),
            None => Ok(false),
        }
    }

    /// Says whether it got any further.
    fn step(&mut self, out: &mut Vec<u8>) -> bool {
        let rest = &self.compressed[self.used..];
        let Some(member) = &mut self.member else {
            // Tape archives pad with zeros, and shells add a newline.
            let is_padding = |byte: &&u8| **byte == 0 || byte.is_ascii_whitespace();
            self.used += rest.iter().take_while(is_padding).count();
            self.member = (!self.is_drained()).then(|| Decompress::new_gzip(15));
            return self.member.is_some();
        };
        let (start, read, written) = (out.len(), member.total_in(), member.total_out());
        // A small request should not pay for clearing a whole block.
        out.resize(start + (rest.len() * 8).clamp(512, BLOCK), 0);
        let status = member.decompress(rest, &mut out[start..], FlushDecompress::None);
        let read = (member.total_in() - read) as usize;
        out.truncate(start + (member.total_out() - written) as usize);
        self.used += read;
        match status {
            Ok(Status::StreamEnd) => self.member = None,
            Ok(_) => return read > 0,
            Err(error) => {
                let cause = error.message().unwrap_or("it cannot be inflated");
                self.damage = Some(format!("the gzip data is damaged: {cause}"));
            }
        }
        true
    }
}
