"""The words of OpenDSS, and which of them may reach the engine.

The lists are in the engine's order, which decides what an abbreviation or an unnamed value means.
"""

from functools import cache

COMMANDS = (
    "new edit more m ~ select save show solve enable disable plot reset compile set dump open close // redirect "
    "help quit ? next panel sample clear about calcvoltagebases setkvbase buildy get init export fileedit "
    "voltages currents powers seqvoltages seqcurrents seqpowers losses phaselosses cktlosses allocateloads "
    "formedit totals capacity classes userclasses zsc zsc10 zscrefresh ysc puvoltages varvalues varnames "
    "buscoords makebuslist makeposseq reduce interpolate alignfile top rotate vdiff summary distribute di_plot "
    "comparecases yearlycurves cd visualize closedi doscmd estimate reconductor _initsnap _solvenocontrol "
    "_samplecontrols _docontrolactions _showcontrolqueue _solvedirect _solvepflow addbusmarker uuids "
    "setloadandgenkv cvrtloadshapes nodediff rephase setbusxy updatestorage obfuscate latlongcoords batchedit "
    "pstcalc variable reprocessbuses clearbusmarkers relcalc var cleanup finishtimestep nodelist connect "
    "disconnect remove calcincmatrix calcincmatrix_o refine_buslevels calclaplacian exportoverloads "
    "exportvviolations zsc012 allpceatbus allpdeatbus totalpowers giscoords clearall comhelp newactor wait "
    "solveall abort clone"
)
#: The commands that are passed on to the engine, each with the parameters that it takes.
PLAIN_COMMANDS = {
    "select": "element terminal",
    "enable": "element",
    "disable": "element",
    "open": "object term cond",
    "close": "object term cond",
    "setkvbase": "bus kvll kvln",
    "makebuslist": "",
    "reprocessbuses": "",
    "buildy": "",
    "init": "",
    "allocateloads": "",
    "setloadandgenkv": "",
}
#: These change the network, or how it is solved, in ways that are not followed.
REFUSED_COMMANDS = "makeposseq reduce distribute estimate reconductor rephase obfuscate remove"
#: These move the operating point, and are passed over with a note. Any other only gives output.
UNUSED_COMMANDS = "next capacity updatestorage finishtimestep cleanup"

OPTIONS = (
    "type element hour sec year frequency stepsize mode random number time class object circuit editor tolerance "
    "maxiterations h loadmodel loadmult normvminpu normvmaxpu emergvminpu emergvmaxpu %mean %stddev ldcurve "
    "%growth genkw genpf capkvar addtype allowduplicates zonelock ueweight lossweight ueregs lossregs "
    "voltagebases algorithm trapezoidal autobuslist controlmode tracecontrol genmult defaultdaily defaultyearly "
    "allocationfactors cktmodel pricesignal pricecurve terminal basefrequency harmonics maxcontroliter bus "
    "datapath keeplist reduceoption demandinterval %normal diverbose casename markercode nodewidth log recorder "
    "overloadreport voltexceptionreport cfactors showexport numallociterations defaultbasefrequency markswitches "
    "switchmarkercode daisysize marktransformers transmarkercode transmarkersize loadshapeclass earthmodel "
    "querylog markcapacitors markregulators markpvsystems markstorage capmarkercode regmarkercode pvmarkercode "
    "storemarkercode capmarkersize regmarkersize pvmarkersize storemarkersize neglectloady markfuses "
    "fusemarkercode fusemarkersize markreclosers reclosermarkercode reclosermarkersize registryupdate markrelays "
    "relaymarkercode relaymarkersize processtime totaltime steptime sampleenergymeters miniterations "
    "dssvisualizationtool keepload zmag seasonrating seasonsignal linetypes eventlogdefault longlinecorrection "
    "showreports numcpus numcores numactors activeactor cpu actorprogress parallel concatenatereports numanodes"
)
#: The options that reach the engine.
ALLOWED_OPTIONS = (
    "terminal year %growth tolerance maxiterations miniterations loadmodel loadmult genmult "
    "allowduplicates voltagebases algorithm controlmode allocationfactors cfactors numallociterations basefrequency "
    "defaultbasefrequency maxcontroliter earthmodel neglectloady longlinecorrection frequency hour sec time pricesignal"
)
#: The options that are for output, or for a solution other than a snapshot. So is any with "mark" in its name.
HARMLESS_OPTIONS = (
    "stepsize random number editor h normvminpu normvmaxpu emergvminpu emergvmaxpu %mean %stddev ldcurve genkw genpf "
    "capkvar addtype zonelock ueweight lossweight ueregs lossregs trapezoidal autobuslist tracecontrol defaultdaily "
    "defaultyearly cktmodel pricecurve harmonics bus keeplist reduceoption demandinterval diverbose casename nodewidth "
    "log recorder overloadreport voltexceptionreport showexport daisysize loadshapeclass querylog registryupdate "
    "processtime totaltime steptime sampleenergymeters dssvisualizationtool keepload zmag linetypes eventlogdefault "
    "showreports numcpus numcores numactors activeactor cpu actorprogress parallel concatenatereports numanodes"
)

#: The classes that are allowed, with their properties.
PROPERTIES = {
    "linecode": (
        "nphases r1 x1 r0 x0 c1 c0 units rmatrix xmatrix cmatrix basefreq normamps emergamps faultrate pctperm "
        "repair kron rg xg rho neutral b1 b0 seasons ratings linetype like"
    ),
    "loadshape": (
        "npts interval mult hour mean stddev csvfile sngfile dblfile action qmult useactual pmax qmax sinterval "
        "minterval pbase qbase pmult pqcsvfile memorymapping interpolation like"
    ),
    "xycurve": ("npts points yarray xarray csvfile sngfile dblfile x y xshift yshift xscale yscale like"),
    "growthshape": ("npts year mult csvfile sngfile dblfile like"),
    "tcc_curve": ("npts c_array t_array like"),
    "wiredata": (
        "rdc rac runits gmrac gmrunits radius radunits normamps emergamps diam seasons ratings capradius like"
    ),
    "cndata": (
        "k diastrand gmrstrand rstrand epsr inslayer diains diacable rdc rac runits gmrac gmrunits radius "
        "radunits normamps emergamps diam seasons ratings capradius like"
    ),
    "tsdata": (
        "diashield tapelayer tapelap epsr inslayer diains diacable rdc rac runits gmrac gmrunits radius radunits "
        "normamps emergamps diam seasons ratings capradius like"
    ),
    "linespacing": ("nconds nphases x h units like"),
    "linegeometry": (
        "nconds nphases cond wire x h units normamps emergamps reduce spacing wires cncable tscable cncables "
        "tscables seasons ratings linetype like"
    ),
    "xfmrcode": (
        "phases windings wdg conn kv kva tap %r rneut xneut conns kvs kvas taps xhl xht xlt xscarray thermal n m "
        "flrise hsrise %loadloss %noloadloss normhkva emerghkva maxtap mintap numtaps %imag ppm_antifloat %rs x12 "
        "x13 x23 rdcohms seasons ratings like"
    ),
    "line": (
        "bus1 bus2 linecode length phases r1 x1 r0 x0 c1 c0 rmatrix xmatrix cmatrix switch rg xg rho geometry "
        "units spacing wires earthmodel cncables tscables b1 b0 seasons ratings linetype normamps emergamps "
        "faultrate pctperm repair basefreq enabled like"
    ),
    "vsource": (
        "bus1 basekv pu angle frequency phases mvasc3 mvasc1 x1r1 x0r0 isc3 isc1 r1 x1 r0 x0 scantype sequence "
        "bus2 z1 z0 z2 puz1 puz0 puz2 basemva yearly daily duty model puzideal spectrum basefreq enabled like"
    ),
    "isource": (
        "bus1 amps angle frequency phases scantype sequence yearly daily duty bus2 spectrum basefreq enabled like"
    ),
    "vccs": (
        "bus1 phases prated vrated ppct bp1 bp2 filter fsample rmsmode imaxpu vrmstau irmstau spectrum basefreq "
        "enabled like"
    ),
    "indmach012": (
        "phases bus1 kv kw pf conn kva h d purs puxs purr puxr puxm slip maxslip slipoption yearly daily duty "
        "debugtrace spectrum basefreq enabled like"
    ),
    "load": (
        "phases bus1 kv kw pf model yearly daily duty growth conn kvar rneut xneut status class vminpu vmaxpu "
        "vminnorm vminemerg xfkva allocationfactor kva %mean %stddev cvrwatts cvrvars kwh kwhdays cfactor "
        "cvrcurve numcust zipv %seriesrl relweight vlowpu puxharm xrharm spectrum basefreq enabled like"
    ),
    "transformer": (
        "phases windings wdg bus conn kv kva tap %r rneut xneut buses conns kvs kvas taps xhl xht xlt xscarray "
        "thermal n m flrise hsrise %loadloss %noloadloss normhkva emerghkva sub maxtap mintap numtaps subname "
        "%imag ppm_antifloat %rs bank xfmrcode xrconst x12 x13 x23 leadlag wdgcurrents core rdcohms seasons "
        "ratings normamps emergamps faultrate pctperm repair basefreq enabled like"
    ),
    "autotrans": (
        "phases windings wdg bus conn kv kva tap %r rdcohms core buses conns kvs kvas taps xhx xht xxt xscarray "
        "thermal n m flrise hsrise %loadloss %noloadloss normhkva emerghkva sub maxtap mintap numtaps subname "
        "%imag ppm_antifloat %rs bank xrconst leadlag wdgcurrents normamps emergamps faultrate pctperm repair "
        "basefreq enabled like"
    ),
    "regcontrol": (
        "transformer winding vreg band ptratio ctprim r x bus delay reversible revvreg revband revr revx tapdelay "
        "debugtrace maxtapchange inversetime tapwinding vlimit ptphase revthreshold revdelay revneutral eventlog "
        "remoteptratio tapnum reset ldc_z rev_z cogen basefreq enabled like"
    ),
    "capacitor": (
        "bus1 bus2 phases kvar kv conn cmatrix cuf r xl harm numsteps states normamps emergamps faultrate pctperm "
        "repair basefreq enabled like"
    ),
    "reactor": (
        "bus1 bus2 phases kvar kv conn rmatrix xmatrix parallel r x rp z1 z2 z0 z rcurve lcurve lmh normamps "
        "emergamps faultrate pctperm repair basefreq enabled like"
    ),
    "capcontrol": (
        "element terminal capacitor type ptratio ctratio onsetting offsetting delay voltoverride vmax vmin "
        "delayoff deadtime ctphase ptphase vbus eventlog usermodel userdata pctminkvar reset controlsignal "
        "basefreq enabled like"
    ),
    "fault": (
        "bus1 bus2 phases r %stddev gmatrix ontime temporary minamps normamps emergamps faultrate pctperm repair "
        "basefreq enabled like"
    ),
    "generator": (
        "phases bus1 kv kw pf kvar model vminpu vmaxpu yearly daily duty dispmode dispvalue conn status class vpu "
        "maxkvar minkvar pvfactor forceon kva mva xd xdp xdpp h d usermodel userdata shaftmodel shaftdata "
        "dutystart debugtrace balanced xrdp usefuel fuelkwh %fuel %reserve refuel dynamiceq dynout spectrum "
        "basefreq enabled like"
    ),
    "storage": (
        "phases bus1 kv conn kw kvar pf kva %cutin %cutout effcurve varfollowinverter kvarmax kvarmaxabs "
        "wattpriority pfpriority %pminnovars %pminkvarmax kwrated %kwrated kwhrated kwhstored %stored %reserve "
        "state %discharge %charge %effcharge %effdischarge %idlingkw %idlingkvar %r %x model vminpu vmaxpu "
        "balanced limitcurrent yearly daily duty dispmode dischargetrigger chargetrigger timechargetrig class "
        "dynadll dynadata usermodel userdata debugtrace kvdc kp pitol safevoltage safemode dynamiceq dynout "
        "controlmode amplimit amplimitgain spectrum basefreq enabled like"
    ),
    "storagecontroller": (
        "element terminal monphase kwtarget kwtargetlow %kwband kwband %kwbandlow kwbandlow elementlist weights "
        "modedischarge modecharge timedischargetrigger timechargetrigger %ratekw %ratecharge %reserve kwhtotal "
        "kwtotal kwhactual kwactual kwneed yearly daily duty eventlog inhibittime tup tflat tdn kwthreshold "
        "dispfactor resetlevel seasons seasontargets seasontargetslow basefreq enabled like"
    ),
    "relay": (
        "monitoredobj monitoredterm switchedobj switchedterm type phasecurve groundcurve phasetrip groundtrip "
        "tdphase tdground phaseinst groundinst reset shots recloseintervals delay overvoltcurve undervoltcurve "
        "kvbase 47%pickup 46baseamps 46%pickup 46isqt variable overtrip undertrip breakertime action z1mag z1ang "
        "z0mag z0ang mphase mground eventlog debugtrace distreverse normal state doc_tiltanglelow "
        "doc_tiltanglehigh doc_tripsettinglow doc_tripsettinghigh doc_tripsettingmag doc_delayinner "
        "doc_phasecurveinner doc_phasetripinner doc_tdphaseinner doc_p1blocking basefreq enabled like"
    ),
    "recloser": (
        "monitoredobj monitoredterm switchedobj switchedterm numfast phasefast phasedelayed groundfast "
        "grounddelayed phasetrip groundtrip phaseinst groundinst reset shots recloseintervals delay action "
        "tdphfast tdgrfast tdphdelayed tdgrdelayed normal state basefreq enabled like"
    ),
    "fuse": (
        "monitoredobj monitoredterm switchedobj switchedterm fusecurve ratedcurrent delay action normal state "
        "basefreq enabled like"
    ),
    "swtcontrol": ("switchedobj switchedterm action lock delay normal state reset basefreq enabled like"),
    "pvsystem": (
        "phases bus1 kv irradiance pmpp %pmpp temperature pf conn kvar kva %cutin %cutout effcurve p-tcurve %r %x "
        "model vminpu vmaxpu balanced limitcurrent yearly daily duty tyearly tdaily tduty class usermodel "
        "userdata debugtrace varfollowinverter dutystart wattpriority pfpriority %pminnovars %pminkvarmax kvarmax "
        "kvarmaxabs kvdc kp pitol safevoltage safemode dynamiceq dynout controlmode amplimit amplimitgain "
        "spectrum basefreq enabled like"
    ),
    "invcontrol": (
        "derlist mode combimode vvc_curve1 hysteresis_offset voltage_curvex_ref avgwindowlen voltwatt_curve "
        "dbvmin dbvmax argralowv argrahiv dynreacavgwindowlen deltaq_factor voltagechangetolerance "
        "varchangetolerance voltwattyaxis rateofchangemode lpftau risefalllimit deltap_factor eventlog "
        "refreactivepower activepchangetolerance monvoltagecalc monbus monbusesvbase voltwattch_curve "
        "wattpf_curve wattvar_curve vv_refreactivepower pvsystemlist vsetpoint controlmodel basefreq enabled like"
    ),
    "expcontrol": (
        "pvsystemlist vreg slope vregtau qbias vregmin vregmax qmaxlead qmaxlag eventlog deltaq_factor preferq "
        "tresponse derlist basefreq enabled like"
    ),
    "gendispatcher": "element terminal kwlimit kwband kvarlimit genlist weights basefreq enabled like",
    "monitor": "element terminal mode action residual vipolar ppolar basefreq enabled like",
    "energymeter": (
        "element terminal action option kvanormal kvaemerg peakcurrent zonelist localonly mask losses linelosses "
        "xfmrlosses seqlosses 3phaselosses vbaselosses phasevoltagereport int_rate int_duration saifi saifikw "
        "saidi caidi custinterrupts basefreq enabled like"
    ),
    "sensor": (
        "element terminal kvbase clear kvs currents kws kvars conn deltadirection %error weight basefreq enabled like"
    ),
}
#: For each class, the names that other versions of OpenDSS give to its properties. Any `pct` may also stand for `%`.
OLD_NAMES = {
    "pvsystem": {"kvarlimit": "kvarmax", "kvarlimitneg": "kvarmaxabs"},
    "storage": {"kvarlimit": "kvarmax", "kvarlimitneg": "kvarmaxabs"},
    "autotrans": {"xhl": "xhx", "xlt": "xxt", "x12": "xhx", "x13": "xht", "x23": "xxt"},
    "invcontrol": {"vvc_curve": "vvc_curve1", "vv_refreactivepower": "refreactivepower"},
}
#: For each class, the properties of other versions that this engine has no place for.
RETIRED_PROPERTIES = {
    "storagecontroller": "pftarget pfband %ratekvar vardispatch",
    "invcontrol": "vvc_curve2",
    "autotrans": "rneut xneut xfmrcode",
    "regcontrol": "idle idlereverse idleforward fwdthreshold",
    "fuse": "curvemultiplier interruptingrating",
}
#: The classes that stand for meters. Monitors do not bear on a snapshot, so they do not reach the engine.
METER_CLASSES = "monitor energymeter sensor"
#: These do not bear on a snapshot, so they are left out, along with the properties that name them.
IDLE_CLASSES = "spectrum tshape priceshape dynamicexp"
IDLE_PROPERTIES = (
    "spectrum tyearly tdaily tduty dynamiceq dynout debugtrace eventlog memorymapping userdata shaftdata dynadata"
)
#: The classes that are not modelled, and are known to carry current.
CONNECTED_CLASSES = "upfc gicsource gicline gictransformer vsconverter windgen generic5"
#: The properties that would load a program, and are refused unless they name none.
LIBRARY_PROPERTIES = "usermodel shaftmodel dynadll"
#: The properties that name a file of numbers, which is read before the engine starts.
FILE_PROPERTIES = "csvfile sngfile dblfile pqcsvfile"
#: The classes whose `action` reaches the engine. In others it writes a file, and in a fuse it corrupts the memory.
CLASSES_WITH_SAFE_ACTIONS = "relay recloser swtcontrol"


@cache
def words(listed: str) -> tuple[str, ...]:
    """The words of one of these lists."""
    return tuple(listed.split())


@cache
def spelt_out(written: str, listed: str) -> str | None:
    """The `listed` word that `written` means: that very word, or else the first that begins so, or None."""
    wanted = written.lower()
    if wanted in words(listed):
        return wanted
    if not wanted:
        return None
    return next((word for word in words(listed) if word.startswith(wanted)), None)
