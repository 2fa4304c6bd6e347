/* The kernel maps a program's code 64 KiB at a time, so one function in use keeps all its neighbours
   resident. This gathers, part by part, the code that a daemon may never run. The first pattern that
   matches a function places it, and a wrong one costs only memory. */
SECTIONS {
    .text.seldom : {
        /* These would match below, and are run at every start. */
        *(.text.*_R*5alloc*vec* .text._R*4core5slice*_with* .text._R*4core3fmt*Display* .text.*begin_short_backtrace*)
        *(.text.*sysinfo6common6system6System* .text.*get_all_utf8_data* .text.*derive..Args* .text.*output5usage*)
        *(.text.*smallsort*insert* .text.*Serialize* .text.*toml_edit*encode* .text.*toml_edit..value* .text.*RawString*)
        *(.text.*6Socket4bind* .text.*6Socket5serve* .text.*Locator3new* .text.*Locator7at_once* .text.*StateDir*)
        *(.text.*is_renewing* .text.*repr..Decor* .text.*[fF]ts[35]*Init .text.*fts3*Hash* .text.*fts5Create*)
        /* Actions, operators' commands, and going on from a saved state. */
        *(.text.*daemon6action* .text.*rejuvd6action* .text.*daemon7control* .text.*daemon6status*)
        *(.text.*daemon6locate*)
        *(.text.*PhantomData* .text.*serde_core*de* .text.*serde_json*2de* .text.*restore*)
        /* Unit targets. */
        *(.text.*zbus* .text.*zvariant* .text.*rejuvd*systemd* .text.*async_broadcast* .text.*event_listener*)
        /* Endpoints, etcd and metrics. */
        *(.text.*ureq* .text.*4http* .text.*LT?http..* .text.*httparse* .text.*probe8endpoint*)
        *(.text.*action..fleet* .text.*prometheus_client* .text.*daemon7metrics*)
        *(.text.*rustls* .text.*webpki* .text.*ZN4ring* .text.*LT?ring..*)
        *libring-*(.text .text.*)
        /* Targets that are found by name. */
        *(.text.*regex_lite* .text.*sysinfo* .text.*discover*)
        /* The kinds that have a model. */
        *(.text.*solver* .text.*statrs* .text.*inspection* .text.*transactions* .text.*periodic*)
        *(.text.*control_limit* .text.*stages* .text.*kind*leak* .text.*policy*leak* .text.*estimate*3fit*)
        /* The forecast, which a flat series does not need. */
        *(.text.*slice4sort* .text.*nalgebra* .text.*matrixmultiply* .text.*estimate5drift* .text.*estimate5shape*)
        /* The other commands. */
        *(.text.*rejuvd5trace* .text.*rejuvd..trace* .text.*rejuvd6report* .text.*rejuvd..report*)
        *(.text.*rejuvd3cli[0-9][!rm]* .text.*rejuvd3cli[0-9]re* .text.*rejuvd3cli6manual* .text.*store7history*)
        *(.text.*clap_complete* .text.*clap_mangen* .text.*clap_builder6output* .text.*clap_builder5error*)
        *(.text.*toml_edit* .text.*indicatif* .text.*console* .text.*csv_core* .text.*estimate8analysis*)
        /* Backtraces. */
        *(.text.*backtrace* .text.*4gimli* .text.*addr2line* .text.*miniz_oxide* .text.*rustc_demangle*)
        /* Parts of SQLite. */
        *(.text.*[fF]ts[35]* .text.*[rR]tree* .text.json* .text.*Window* .text.window* .text.rename*)
    }
} INSERT AFTER .text;
