"""The words of headers, in lower case and without accents. A new vendor or language needs only words here."""

from pvassets.readers.dates import plain_letters

_STRUCK = str.maketrans("łŁøØđĐı", "lLoOdDi")  # letters whose mark is no accent


def unaccented(text: str) -> str:
    return plain_letters(text).translate(_STRUCK)


def _words(text: str) -> frozenset[str]:
    return frozenset(unaccented(text).split())


POWER = _words("""
    power pwr pow p pac pdc ppv pin pout psolar leistung vermogen puissance potencia potenza moc effekt
    teho vykon putere 功率 電力 мощность mocy teljesitmeny guc gucu snaga ισχυς потужність 출력 出力
""")
ENERGY = _words("""
    energy e eac epv yield energie energia energi ertrag opbrengst rendement rendimiento rendimento resa
    uzysk 电量 電量 電力量 энергия energii energiaa enerji energija energiya ενεργεια енергія 발전량 発電量
""")
SOLAR = _words("""
    pv ppv epv psolar fv solar solaire solare photovoltaic photovoltaik photovoltaique fotovoltaica
    fotovoltaico zon zonne zonnepanelen zonnestroom production produced produce prod generation
    generated generating gen yield harvest erzeugung erzeugt erzeugte ertrag produktion produziert
    produzierte opwek opwekking opgewekt opgewekte opbrengst productie geproduceerd geproduceerde
    produite produit produccion producida generacion generada produzione prodotta generata producao
    produzida geracao gerada rendimiento rendimento produkcja uzysk vyroba tuotanto produksjon 发电 光伏 発電
    發電 выработка wytworzona wytworzonej wyprodukowana produkcji generacja fotowoltaika vyrobena vyrobeno
    vyroby produceret produsert producerad solceller solel aurinko tuotettu termeles termelt napelem
    produsa uretim uretilen gunes proizvodnja παραγωγη генерация производство генерація 발전 태양광 太陽光
""")
AC = _words("""
    ac ca pac eac pout active actief activa attiva ativa real wirk output out ausgang uitgang sortie
    salida uscita saida 有功 输出 交流 czynna wyjsciowa cinny aktiv aktif hatasos
""")
DC = _words("""
    dc cc pdc input eingang ingang entree entrada ingresso mppt mpp 直流 输入 wejsciowa vstupni
""")
PHASE = _words("phase phases phs ph fase l r s t")
DIRECTIONS = _words("east west north south ost nord sud oost noord zuid est ouest norte sur este oeste ovest")
UNIT_OF_PLANT = DIRECTIONS | _words("""
    inv inverter inverters wr wechselrichter omvormer onduleur inversor string str strang panel panels
    module modules modul paneel panneau pannello painel modulo optimizer optimiser micro microinverter
    sys cb combiner array roof dach dak 逆变器 falownik stridac vaxelriktare invertor инвертор 인버터
""")
COUNTER = _words("""
    total tot totale totaal totali cumulative cumulated cum accumulated acc lifetime life counter
    reading index gesamt zahlerstand meterstand kumuliert cumul cumulee cumulatief acumulada acumulado
    cumulata 累计 总 skumulowana skumulowany laczna calkowita calkowity licznik celkem celkova celkovy
    totalt ackumulerad yhteensa osszes toplam kumulatif всего общая 누적 累計
""")
TODAY = _words("""
    today daily day tag tages heute dag dagelijks dagelijkse vandaag jour journaliere journalier
    quotidienne hoy hoje dia diaria diario oggi giornaliera giornaliero 当日 今日 日 dzisiaj dzis dzienna
    dzienny dnes denni idag daglig tanaan napi zilnica azi gunluk bugun сегодня суточная 금일 本日
""")
INTERVAL = _words("delta interval change anderung zahleranderung increment incremental hourly difference diff")
# Quantities that are not the site's production, or not a measurement of it.
BATTERY = _words("""
    battery batteries batt bat powerwall storage charge charged charging discharge discharged
    discharging soc batterie akku speicher ladung beladung entladung entnahme batterij accu bateria
    batteria carica descarga 电池 充电 放电 akumulator akumulatora baterii ladowanie ladowania rozladowanie
    rozladowania baterie batteri akkumulator batarya батарея аккумулятор 배터리 蓄電
""")
FOREIGN = BATTERY | _words("""
    consumption consumed consume consumer consumers cons used use usage load loads demand home house
    household import imported imports export exported exports purchased purchase purchasing bought buy
    sold sell selling feed feedin fed grid mains net charger self own direct directly backup eps ups
    genset generator diesel ev wallbox vehicle car heater heat heating pump boiler absorbed meter user
    auxiliary aux verbrauch verbraucht verbrauchte eigen netz bezug bezogen bezogene einspeisung
    eingespeist eingespeiste direkt last haus verbruik verbruikt teruglevering teruggeleverd levering
    afname injectie consommation consommee autoconsommation autoconsommee reseau injection injectee
    soutirage soutiree achat vente consumo consumida consumata autoconsumo red rete rede carga carico
    exportada importada immessa prelevata injetada inyectada vertida comprada vendida zuzycie pobor
    oddana pobrana 用电 电网 负载 上网 购电 消費 売電 買電 gas gaz water wasser negativ zuzycia poboru siec sieci
    zakupiona zakup oddawanie wprowadzona obciazenia obciazenie spotreba spotreby odber dodavka
    forbrukning forbruk forbrug kopt sald eksport kulutus osto myynti fogyasztas halozat consum retea
    tuketim sebeke potrosnja καταναλωση потребление сеть сети нагрузка 소비
""")
NOT_A_READING = _words("""
    forecast forecasted predicted prediction expected estimated estimate anticipated theoretical
    simulated modeled modelled target budget planned nwp clearsky potential available possible curtailed
    curtailment loss losses lost peak max maximum maximal min minimum std stddev reactive apparent
    factor pf rated nominal installed capacity size specific normalized normalised ratio efficiency
    percent percentage co revenue income earnings price cost tariff savings status state mode flag error
    alarm code quality count monthly month yearly year annual weekly week yesterday mtd ytd hours time
    wind prognose erwartet erwarteter soll spezifisch spezifischer blind schein monat monats jahr jahres
    spitze piek verwacht prevision prevue prevista previsto reactiva reattiva reativa aparente apparente
    pico picco mensual mensile mensal anual annuale 无功 预测 月 年 bierna pozorna miesieczna miesiac roczna
    rok prognoza przewidywana szczytowa znamionowa zainstalowana mesic jalovy
""")
PEAK = _words("peak max maximum maximal spitze piek pico picco szczytowa")
# Words that name a flow of energy for certain, even in a cell or a file's name, where "house" may be a roof.
FLOWS = BATTERY | _words("""
    consumption consumed load import imported export exported net grid feed feedin purchased gas water heat
    verbrauch bezug einspeisung verbruik teruglevering levering afname injectie consommation injection soutirage
    consumo zuzycie pobor
""")
GENERATION = _words("generation generated production produced erzeugung opwek productie produzione produccion")
SUN = _words(
    "pv solar solaire solare photovoltaic photovoltaik zon zonnepanelen inverter omvormer wechselrichter onduleur"
)
FED_TO_GRID = _words("grid meter export exported feed feedin fed netz einspeisung injection")
NO_MEASURE = _words(
    "id no nr number index row serial sn type version year day days ago hour lat lon humidity dew pressure speed"
)
IRRADIANCE = _words("""
    poa gti gpoa ghi irr irrad irradiance irradiation insolation radiation pyranometer einstrahlung
    strahlung instraling irradiancia irraggiamento irradianza ensoleillement rayonnement radiacion
    radiacao 辐照 日射 naslonecznienie promieniowanie osvit instralning besugarzas isinim 일사량
""")
IN_PLANE = _words("poa gti gpoa plane tilt tilted inclined")
LEVEL_PLANE = _words("ghi horizontal horiz horizontale orizzontale global globale 水平")
OTHER_PLANE = _words("dni dhi diffuse direct normal beam rear back albedo reflected uv clear")
LIMIT = _words("""
    limit limitation limiting setpoint begrenzung limiet begrenzing limite limitacion limitazione ograniczenie 限制
""")
TEMPERATURE = _words("""
    temp temperature temperatur temperatuur temperatura tamb tmod tair tcell t 温度 teplota lampotila
    homerseklet sicaklik температура 온도
""")
AIR = _words("""
    air ambient amb tamb tair outdoor outside umgebung umgebungs aussen luft buiten omgeving ambiante
    ambiente exterieure aria 环境 气温 otoczenia zewnetrzna venkovni
""")
MODULE = _words("module mod tmod tcell panel cell bom modul paneel panneau modulo pannello painel pv 组件")
VOLTAGE = _words("""
    voltage volt vol vdc udc vpv upv vmp spannung spanning tension tensione tensao 电压 napiecie napeti
    spenning jannite feszultseg tensiune gerilim напряжение 電圧 전압
""")
CURRENT = _words("""
    current amp idc ipv imp strom stroom courant corriente corrente 电流 prad proud virta curent akim ток
    電流 전류
""")
RAIN = _words("""
    rain rainfall precipitation precip prcp regen niederschlag neerslag pluie lluvia pioggia chuva
    降雨 降水
""")
SNOW = _words("snow snowdepth snwd schnee schneehohe sneeuw neige nieve neve")
# Words that neither name a quantity nor tell two columns apart.
FILLER = _words("""
    of the in to from per this and de du des di da do del della der van la le el avg average averaged mean pro
    mittelwert mittelwerte gemiddeld moyenne media value values val wert smp sum current actual instant
    instantaneous now live aktuell aktuelle momentan actueel huidig actuelle instantanee instantanea attuale
    atual measured meas sensor site plant system station anlage anlagen installation impianto planta usina
    systeem all overall electric electrical electricity strom stroom analog report last
""")

TIME = _words("""
    time timestamp datetime date ts stamp epoch unix utc when measured period interval day hour changed
    updated zeit zeitstempel zeitpunkt uhrzeit datum tag stunde tijd tijdstip dag uur heure horodatage
    horodate jour periode fecha hora tiempo dia data ora orario giorno horario czas tid dato aika cas at
    dt t index 时间 日期 日時 時間 時刻 дата время datums aeg ido idopont tarih saat zaman vrijeme godzina
    tidspunkt tidpunkt ημερομηνια 날짜 시간 일시 日付
""")
END = _words("end ending until to bis ende eind einde tot fin fine fim hasta")
OTHER_TIME = _words("""
    peak sunrise sunset startup shutdown export exported created installed commissioned max min zone run running
""")
TIME_PARTS = {
    "year": _words("year yyyy yr jahr jaar annee ano anno"),
    "month": _words("month mo monat maand mois mes mese"),
    "day": _words("day dd dy tag dag jour dia giorno"),
    "hour": _words("hour hh hr stunde uur heure hora ora"),
    "minute": _words("minute min minuut minuto"),
    "second": _words("second sec ss sekunde"),
}

# Whole headers, with everything but letters and digits removed.
SITE_HEADERS = _words("""
    site siteid sitename plant plantid plantname station stationid stationname systemid systemname
    pvsystemid customer customerid anlagenname anlagenid standort 电站名称
""")
PANEL_HEADERS = _words("""
    panel panelid panelname moduleid modulename inverter inverterid invertername invertersn
    inverterserial invid inverterserialnumber string stringid stringname optimizer optimizerid
    microinverter sourcekey manageobject managedobject serial serialnumber serialno serialnum sn
    devicesn deviceserial deviceserialnumber deviceid devicename seriennummer serienummer wechselrichter
    omvormer onduleur inversor unitid 设备名称 nazwaurzadzenia
""")
MAYBE_PANEL_HEADERS = _words("""
    device name id sensor sensorid source module equipment gerat array system uid inverterno
""")
NAME_HEADERS = (
    "signal", "measname", "metric", "metricname", "entityid", "entity", "statisticid", "variable", "parameter",
    "measurement", "measure", "quantity", "field", "channel", "tag", "tagname", "point", "key", "type", "name",
    "sensor", "series", "messgrosse", "kanal",
)  # fmt: skip
VALUE_HEADERS = _words(
    "value values val measvalf measval reading state mean wert messwert waarde valeur valor valore y v"
)
AMOUNT_HEADERS = VALUE_HEADERS | _words("quantity amount volume menge kwh wh")
TOTAL_ROWS = _words("total totals sum summe gesamt totaal totale subtotal average mean suma razem 合计 总计")
START_FIELDS = _words("start starttime startdate startat begin from")
STEP_FIELDS = _words("interval step period resolution intervalseconds")
UNIT_HEADERS = _words("unit units uom unitofmeasure unitofmeasurement einheit eenheid unite unidad unita unidade")
FACT_HEADERS = {
    "latitude": _words("lat latitude latitudedeg breitengrad"),
    "longitude": _words("lon lng long longitude longitudedeg langengrad"),
    "capacity_kw": _words(
        "capacitykw capacitykwp installedcapacitykwp installedcapacitykw systemsizekw kwp peakpowerkwp"
    ),
}
