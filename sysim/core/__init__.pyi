from ._draws import (
    next_bits as next_bits,
    next_normal as next_normal,
    next_uniform as next_uniform,
)
from ._errors import (
    InputError as InputError,
    ModelRangeWarning as ModelRangeWarning,
    PluginError as PluginError,
    suggest as suggest,
)
from ._files import (
    Lock as Lock,
    Taken as Taken,
    replacing as replacing,
    save as save,
    write_all as write_all,
    writing as writing,
)
from ._garbage import collecting_seldom as collecting_seldom
from ._held import (
    held as held,
    held_name as held_name,
    holding as holding,
    stand_in as stand_in,
)
from ._html import html_card as html_card
from ._ignored import (
    Ignored as Ignored,
    PluginObject as PluginObject,
    Reason as Reason,
    Setting as Setting,
    Setup as Setup,
    conditions_of as conditions_of,
    settings_in as settings_in,
)
from ._input_files import (
    content_digest as content_digest,
    files_below as files_below,
    is_output as is_output,
    source_text as source_text,
)
from ._jit import (
    bits_float as bits_float,
    call_llvm as call_llvm,
    float_bits as float_bits,
    inner as inner,
    instruction as instruction,
    kernel as kernel,
    machine_type as machine_type,
    subroutine as subroutine,
    watch_compilation as watch_compilation,
)
from ._lane_decibels import lanes_from_db as lanes_from_db, lanes_log as lanes_log
from ._memory import (
    free_bytes as free_bytes,
    machine_bytes as machine_bytes,
    process_bytes as process_bytes,
)
from ._object_digest import ObjectDigest as ObjectDigest
from ._plugin_imports import (
    find_in as find_in,
    is_helper as is_helper,
    sharing_helpers as sharing_helpers,
    undoing_imports as undoing_imports,
)
from ._plugin_reads import (
    ChangedInput as ChangedInput,
    FileReads as FileReads,
    changed_since as changed_since,
    noting_missing_files as noting_missing_files,
)
from ._plugin_state import PluginState as PluginState, Unsavable as Unsavable
from ._plugins import (
    blame as blame,
    installed as installed,
    load_class as load_class,
    plugin_file as plugin_file,
    tables_for as tables_for,
)
from ._progress import progress_bar as progress_bar, wants_bar as wants_bar
from ._random import (
    generator as generator,
    hashed as hashed,
    normal as normal,
    stream_key as stream_key,
    uniform as uniform,
)
from ._settings import Settings as Settings, explain as explain
from ._text import TextFile as TextFile, regular_file_size as regular_file_size
from ._types import (
    MACRO as MACRO,
    PICO as PICO,
    TIERS as TIERS,
    Array as Array,
    Bools as Bools,
    Floats as Floats,
    Ints as Ints,
    State as State,
    filled as filled,
    from_db as from_db,
    grown as grown,
    read_only as read_only,
    repeated as repeated,
    to_db as to_db,
    totals as totals,
)
