//! The `lnk` module, for Windows shortcuts. What comes before a part that is cut off is still given.

use super::data::{Data, structure};
use crate::formats::executable::Reader;
use crate::object::fields::{le, until_nul, utf16};

const HEADER: u64 = 0x4c;
const HAS_ID_LIST: u64 = 1;
const HAS_LINK_INFO: u64 = 2;
/// The flag of the first of the five strings. The others follow it.
const HAS_NAME: u64 = 4;
const IS_UNICODE: u64 = 0x80;
const ARGUMENTS: usize = 3;
/// Windows reads no more of any string but the arguments, whatever length it claims.
const MAX_PATH: u64 = 260;
const TRACKER_BLOCK: u64 = 0xa000_0003;
/// Seconds from 1601 to 1970.
const EPOCH: u64 = 11_644_473_600;

/// What follows the header.
#[derive(Default)]
struct Body {
    items: Vec<Data>,
    link_info: Vec<u8>,
    strings: [Option<String>; 5],
    tracker: Data,
    /// Where the shortcut ends, if it does so properly.
    end: Option<u64>,
}

pub fn parse(reader: &Reader<'_>) -> Option<Data> {
    let header = reader.exact(0, HEADER)?;
    let mut body = Body::default();
    body.end = body.read(reader, le(&header, 20, 4));
    let time = |at| (le(&header, at, 8) / 10_000_000).checked_sub(EPOCH);
    let [name, relative_path, working_dir, arguments, icon_location] = body.strings;
    let info = body.link_info.as_slice();
    let (is_local, is_remote) = (le(info, 8, 4) & 1 != 0, le(info, 8, 4) & 2 != 0);
    let volume = info.get(le(info, 12, 4) as usize..).filter(|volume| is_local && volume.len() >= 16);
    Some(structure! {
        "is_lnk" => true,
        "file_attributes" => le(&header, 24, 4),
        "creation_time" => time(28),
        "access_time" => time(36),
        "write_time" => time(44),
        "file_size" => le(&header, 52, 4),
        "icon_index" => le(&header, 56, 4),
        "show_command" => le(&header, 60, 4),
        "target_id_list" => body.items,
        "drive_type" => volume.map(|volume| le(volume, 4, 4)),
        "drive_serial_number" => volume.map(|volume| le(volume, 8, 4)),
        "volume_label" => volume.and_then(volume_label),
        "local_base_path" => path(info, 16, 28).filter(|_| is_local),
        "common_path_suffix" => path(info, 24, 32).filter(|_| is_remote),
        "name" => name,
        "relative_path" => relative_path,
        "working_dir" => working_dir,
        "cmd_line_args" => arguments,
        "icon_location" => icon_location,
        "tracker_data" => body.tracker,
        "overlay_offset" => body.end.filter(|&end| end < reader.size()),
        "overlay_size" => body.end.map(|end| reader.size() - end),
    })
}

impl Body {
    /// Reads as far as it can, and gives the end if it gets there.
    fn read(&mut self, reader: &Reader<'_>, flags: u64) -> Option<u64> {
        let mut at = HEADER;
        if flags & HAS_ID_LIST != 0 {
            let list = reader.bytes(at + 2, reader.number(at, 2)?);
            self.items = shell_items(&list);
            at += 2 + list.len() as u64;
        }
        if flags & HAS_LINK_INFO != 0 {
            self.link_info = reader.exact(at, reader.number(at, 4)?)?;
            at += self.link_info.len() as u64;
        }
        let is_unicode = flags & IS_UNICODE != 0;
        for index in (0..self.strings.len()).filter(|index| flags & HAS_NAME << index != 0) {
            let length = reader.number(at, 2)?.min(if index == ARGUMENTS { u64::MAX } else { MAX_PATH });
            let bytes = reader.exact(at + 2, length << u8::from(is_unicode))?;
            at += 2 + bytes.len() as u64;
            self.strings[index] =
                Some(if is_unicode { utf16(&bytes) } else { String::from_utf8_lossy(&bytes).into_owned() });
        }
        loop {
            let size = reader.number(at, 4).filter(|size| at + size <= reader.size())?;
            if size < 4 {
                return Some(at + 4);
            }
            if let Some(block) =
                reader.array::<96>(at).filter(|block| size >= 96 && le(block, 4, 4) == TRACKER_BLOCK)
            {
                self.tracker = tracker(&block);
            }
            at += size;
        }
    }
}

fn text(bytes: Option<&[u8]>, is_unicode: bool) -> Option<String> {
    bytes.map(
        |bytes| {
            if is_unicode { utf16(bytes) } else { String::from_utf8_lossy(until_nul(bytes)).into_owned() }
        },
    )
}

/// A path of the link information, given where its two offsets are. A long header has one to UTF-16 too.
fn path(info: &[u8], narrow: u64, wide: u64) -> Option<String> {
    let is_unicode = le(info, 4, 4) >= 0x24 && le(info, wide, 4) > 0;
    text(info.get(le(info, if is_unicode { wide } else { narrow }, 4) as usize..), is_unicode)
}

fn volume_label(volume: &[u8]) -> Option<String> {
    let is_unicode = le(volume, 12, 4) == 0x14;
    let offset = le(volume, if is_unicode { 16 } else { 12 }, 4);
    text(volume.get(..le(volume, 0, 4) as usize)?.get(offset as usize..), is_unicode)
}

fn tracker(block: &[u8]) -> Data {
    structure! {
        "version" => le(block, 12, 4),
        "machine_id" => text(block.get(16..32), false),
        "droid_volume_id" => Data::guid(block.get(32..)),
        "droid_file_id" => Data::guid(block.get(48..)),
        "droid_birth_volume_id" => Data::guid(block.get(64..)),
        "droid_birth_file_id" => Data::guid(block.get(80..)),
    }
}

fn shell_items(mut list: &[u8]) -> Vec<Data> {
    let mut items = Vec::new();
    while let size @ 1.. = le(list, 0, 2) as usize {
        let (item, rest) = list.split_at(size.clamp(2, list.len()));
        items.extend(shell_item(&item[2..]));
        list = rest;
    }
    items
}

fn shell_item(item: &[u8]) -> Option<Data> {
    let class = *item.first()?;
    let kind = match class {
        _ if matches!(class & 0x70, 0x20 | 0x30 | 0x40) => class & 0x70,
        0x1e => 0x1f,
        0x70 => 0x71,
        _ => class,
    };
    let of = |wanted: u8, start: usize| item.get(start..).filter(|_| kind == wanted);
    let (has_name, is_wide_applet) = (class & 1 != 0, item.get(10) == Some(&0));
    Some(structure! {
        "item_type" => kind,
        "data" => &item[1..],
        "cpl_file_path" => text(of(0, if is_wide_applet { 22 } else { 10 }).filter(|_| item.len() > 10), is_wide_applet),
        "root_folder_id" => Data::guid(of(0x1f, 2)),
        "volume_name" => text(of(0x20, 1).filter(|_| has_name).and_then(|name| name.get(..20)), false),
        "volume_id" => Data::guid(of(0x20, 2).filter(|_| !has_name)),
        "file_entry_name" => text(of(0x30, 12), class & 4 != 0),
        "network_location" => text(of(0x40, 3), false),
    })
}
