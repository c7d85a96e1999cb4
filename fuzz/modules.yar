// A module reads its fields in groups. These rules ask for one field of each group.
import "pe"
import "dotnet"
import "elf"
import "macho"
import "lnk"
import "math"
import "hash"
import "string"
import "time"
import "console"

rule r0 { condition: pe.entry_point + pe.overlay.size + entrypoint }
rule r1 { condition: pe.rich_signature.toolid(1) }
rule r2 { condition: pe.number_of_imports + pe.imports(pe.IMPORT_ANY, /./, /./) + pe.import_rva("library.dll", 7) }
rule r3 { condition: pe.imphash() }
rule r4 { condition: pe.number_of_exports + pe.exports_index(/a/) }
rule r5 { condition: pe.number_of_resources + pe.locale(0x409) }
rule r6 { condition: pe.number_of_version_infos }
rule r7 { condition: pe.pdb_path }
rule r8 { condition: pe.calculate_checksum() }
rule r9 { condition: pe.rva_to_offset(pe.entry_point_raw) + pe.offset_to_rva(600) + pe.section_index(600) }
rule r10 { condition: pe.is_signed }
rule r11 { condition: for any signature in pe.signatures : (signature.valid_on(0) or signature.verified) }
rule r12 { condition: dotnet.number_of_guids }
rule r13 { condition: dotnet.number_of_user_strings }
rule r14 { condition: dotnet.number_of_resources }
rule r15 { condition: dotnet.number_of_classes }
rule r16 { condition: elf.entry_point }
rule r17 { condition: elf.sections.len() + elf.dynamic_section_entries }
rule r18 { condition: elf.symtab_entries }
rule r19 { condition: elf.dynsym_entries }
rule r20 { condition: elf.telfhash() }
rule r21 { condition: macho.entry_point }
rule r22 { condition: macho.entry_point_for_arch(macho.CPU_TYPE_POWERPC) + macho.file_index_for_arch(12) }
rule r23 { condition: macho.has_entitlement("a.b") or macho.has_import("_puts") }
rule r24 { condition: macho.symhash() }
rule r25 { condition: lnk.overlay_size }
rule r26 { condition: for any section in pe.sections : (math.entropy(section.raw_data_offset, section.raw_data_size) > 7) }
rule r27 { condition: math.serial_correlation(pe.overlay.offset, pe.overlay.size) + math.monte_carlo_pi(0, filesize) }
rule r28 { condition: hash.crc32(pe.overlay.offset, pe.overlay.size) + string.length(hash.md5(pe.dll_name)) }
rule r29 { condition: string.to_int(lnk.name) < time.now() or console.log(dotnet.version) }
