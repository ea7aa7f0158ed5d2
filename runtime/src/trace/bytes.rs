//! Numbers and strings as bytes. Numbers are LEB128.

/// What is wrong with some bytes.
pub(super) type Damage = &'static str;

#[inline(always)]
pub(super) fn put(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

pub(super) fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

/// Reads from the front of a slice.
pub(super) struct ByteReader<'a>(pub(super) &'a [u8]);

const SHORT: Damage = "an event runs past the end of its frame";

impl<'a> ByteReader<'a> {
    #[inline(always)]
    pub(super) fn byte(&mut self) -> Result<u8, Damage> {
        let (&first, rest) = self.0.split_first().ok_or(SHORT)?;
        self.0 = rest;
        Ok(first)
    }

    #[inline(always)]
    pub(super) fn array<const N: usize>(&mut self) -> Result<[u8; N], Damage> {
        let (&first, rest) = self.0.split_first_chunk().ok_or(SHORT)?;
        self.0 = rest;
        Ok(first)
    }

    #[inline(always)]
    pub(super) fn number(&mut self) -> Result<u64, Damage> {
        let first = self.byte()?;
        if first < 0x80 {
            return Ok(first.into());
        }
        let mut number = u64::from(first & 0x7f);
        let mut shift = 7;
        while shift < 64 {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
            shift += 7;
        }
        Err("a number is too long")
    }

    #[inline(always)]
    pub(super) fn small(&mut self) -> Result<u32, Damage> {
        u32::try_from(self.number()?).map_err(|_| "a number is too large")
    }

    /// A count of things that take at least a byte each.
    pub(super) fn count(&mut self) -> Result<usize, Damage> {
        usize::try_from(self.number()?).ok().filter(|&count| count <= self.0.len()).ok_or(SHORT)
    }

    pub(super) fn bytes(&mut self) -> Result<&'a [u8], Damage> {
        let length = self.count()?;
        self.0.split_off(..length).ok_or(SHORT)
    }

    pub(super) fn text(&mut self) -> Result<String, Damage> {
        str::from_utf8(self.bytes()?).map(str::to_owned).map_err(|_| "a string is not UTF-8")
    }
}
